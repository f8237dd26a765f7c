"""Plans of whole reaches: under rules of practice, at every hydrant, and on too little money."""
