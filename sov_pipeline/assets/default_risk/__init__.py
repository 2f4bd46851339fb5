"""`default_risk`: what defaults would cost each portfolio and index."""
