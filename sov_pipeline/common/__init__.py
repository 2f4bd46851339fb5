"""What every layer shares: the calendar, countries, errors, files and text."""
