"""The one predictor: learners, screening and noise models, and the searches that use it."""
