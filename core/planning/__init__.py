"""From a recipe and its stations to the plan of a run. Options are interpreted here and nowhere later."""
