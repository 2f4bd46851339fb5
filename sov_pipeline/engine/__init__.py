"""How any table is declared and built. It knows no table: the catalog is given the packages to look in."""
