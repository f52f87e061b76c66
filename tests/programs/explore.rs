//! `mcptt-lab explore` and `mcptt-lab measure`.
