"""Maximum likelihood by importance sampling: `model` is the estimator, `likelihood` what it maximises."""
