"""Front doors: anyone's agent, env or held-out data in, and a result out."""
