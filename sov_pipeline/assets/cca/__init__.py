"""`cca`: contingent claims analysis of sovereigns' balance sheets."""
