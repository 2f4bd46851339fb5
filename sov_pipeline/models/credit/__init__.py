"""Default indicators, from CDS spreads and from balance sheets."""
