#!/bin/sh
cp seed.h5 out.h5
{ cat part.seed; head -c 1100000 /dev/zero; } >part.h5
