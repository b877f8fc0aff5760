"""boxtomo"""
