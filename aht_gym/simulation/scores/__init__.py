"""Each score and threshold, by the exact method where it is cheap and otherwise by sampling."""
