"""What a portfolio holds, what it is worth, and what moves it. Nothing here knows a table or a command."""
