"""The default fit of one index: the efficient score around a smooth link."""
