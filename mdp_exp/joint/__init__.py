"""The paper's MDP with joint actions. It repeats the model's arithmetic on purpose, and so checks the stages."""
