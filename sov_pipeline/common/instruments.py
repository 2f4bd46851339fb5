"""The kinds of line that a portfolio may hold, and the kinds of issuer."""

BONDS = ("fixed", "linker", "floater", "tranche")
DERIVATIVES = ("bond_future", "fx_forward", "swap", "cds")
INSTRUMENTS = (*BONDS, "cash", *DERIVATIVES, "other")
ISSUER_TYPES = ("sovereign", "agency", "supranational", "firm")

# In a table by country, the lines that have no country stand under these.
SUPRANATIONAL, NO_COUNTRY = "supranational", "none"
STATELESS = (SUPRANATIONAL, NO_COUNTRY)
