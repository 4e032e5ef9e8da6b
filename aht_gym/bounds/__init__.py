"""How good can any policy be? Proven lower bounds, which the manual calls floors."""
