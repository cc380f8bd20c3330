"""Cross-validation inside the network. No row moves, and all folds share the same sums.

Each agent keeps one model for each fold, in which the fold's own rows have no weight. The leader
runs a whole fit on each, side by side with the fit to all rows. So a fold's means, scales, fills,
candidates and values all come from its training rows.
"""

from diht.validation import dealing, fills, questions
from diht.validation.driver import drive_with_folds
from diht.validation.scoring import Score, with_own_scores

QUESTIONS = (*dealing.QUESTIONS, *fills.QUESTIONS, *questions.QUESTIONS, Score)

__all__ = ["QUESTIONS", "drive_with_folds", "with_own_scores"]
