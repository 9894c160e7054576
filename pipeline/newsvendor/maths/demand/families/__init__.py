"""One file for each family that users can name. `maths.demand.registry` lists them."""
