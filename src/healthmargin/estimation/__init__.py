"""Stage 1: a table and a model give fits, diagnostics and elasticities with draws."""
