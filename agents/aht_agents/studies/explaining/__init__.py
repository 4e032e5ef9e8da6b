"""Show why a policy wins: watch it play, and draw what was seen."""
