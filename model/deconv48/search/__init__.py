"""The search for the cheapest datapath that meets a tolerance."""
