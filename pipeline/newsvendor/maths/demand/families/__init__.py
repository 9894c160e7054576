"""One file for each family that users can name. `demand.registry` lists them."""
