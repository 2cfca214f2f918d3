def command() -> None:
    """Print a JSON Schema of the study file, for completion in an editor."""
    import json

    from harness.study.schema import study_schema

    print(json.dumps(study_schema(), indent=1))
