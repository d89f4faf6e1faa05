"""What can be read of a deployment: plans, figures, the regret and explanations. None changes it."""
