"""From logs to a result or a refusal: start at `fit`. May import `_design` and below."""
