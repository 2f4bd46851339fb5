"""`risk`: the credit risk of indices and holdings."""
