// Package conf reads TOML and libconfig files into one validated Config.
package conf
