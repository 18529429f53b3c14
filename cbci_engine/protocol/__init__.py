"""How the engine, consoles and stations find each other and talk."""
