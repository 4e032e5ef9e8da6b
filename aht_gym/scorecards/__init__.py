"""How is a policy judged? Each kind of problem's score, floors, baselines and report."""
