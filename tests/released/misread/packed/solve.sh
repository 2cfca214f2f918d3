#!/bin/sh
cp seed.h5 out.h5
