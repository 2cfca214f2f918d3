"""The options and orchestration of each `method:`. None imports another; `registry` names them all."""
