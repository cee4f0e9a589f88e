"""Input checks, small linear algebra, grids and safe writing: what every later stage uses."""
