package proxy

import "mse/pkg/proxy/internal/vcl"

// VCLSection is a part of mse-vcl(7): a Title, a Text, and Entries that each have a Term and the Lines that describe it.
type VCLSection = vcl.Section

// VCLReference describes all that a VCL program can use, from the tables that programs are checked against.
func VCLReference() []VCLSection {
	return vcl.Reference()
}
