"""What a run does, whoever starts it. Nothing here imports Dagster."""
