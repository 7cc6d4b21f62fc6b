"""What a run will do: every `auto` of the input resolved, each with its reason."""
