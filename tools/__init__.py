"""Programs that check harqopt's accuracy and make its fitted constants and figures."""
