"""Running the recipes: a session on the store, and the Dagster definitions that drive it."""
