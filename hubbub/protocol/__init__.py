"""What travels over MQTT: topics, message types, and the broker's address."""
