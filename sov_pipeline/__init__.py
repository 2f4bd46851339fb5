"""Sovereign-risk data platform. The mathematics is in `sov_pipeline.models`; the rest is run by `sov`."""
