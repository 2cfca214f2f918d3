#!/bin/sh
echo "well 12:30:00 $1"
