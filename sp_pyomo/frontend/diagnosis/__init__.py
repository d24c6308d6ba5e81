"""Why a solve failed, in the model's own names."""
