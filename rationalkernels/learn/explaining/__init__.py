"""Why a model decided: contributions of features and arcs, and their pictures."""
