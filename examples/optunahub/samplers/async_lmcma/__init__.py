from lmcma_plugins.optuna import AsyncLMCMASampler, suggest_array, trial_array

__all__ = ["AsyncLMCMASampler", "suggest_array", "trial_array"]
