package main

import (
	"testing"

	"mse/internal/scripttest"
)

// TestScript runs the scripts of testdata/script through the real binary.
// The documentation of internal/scripttest describes their commands.
func TestScript(t *testing.T) {
	scripttest.Run(t, "testdata/script")
}
