"""The methods. Each module or package here is one `method:` of a study, and names its class `METHOD`."""
