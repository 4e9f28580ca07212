"""The MDP and its policy in the forms that other programs take."""
