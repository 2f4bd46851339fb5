"""How a section's exhibits are declared, and made ready for the page."""
