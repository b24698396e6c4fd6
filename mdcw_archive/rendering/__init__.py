"""Pictures for people: any container as 8-bit sRGB, the way that its own field's viewer would show it."""
