"""The coal port: how many crews, tipplers and tracks for a yearly tonnage?"""
