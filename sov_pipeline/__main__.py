from sov_pipeline.cli import main

main()
