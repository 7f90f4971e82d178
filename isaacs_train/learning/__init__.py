"""Algorithm 1: the agents, their networks, episodes, replay and the leaderboard."""
