"""The module that the first release's batch scripts start. A queued job may outlive an upgrade."""

from harness.cli.worker import main

if __name__ == "__main__":
    main()
