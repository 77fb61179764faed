package controllers

import (
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/cluster"
)

// The names in this file were released, so they stay. Each forwards to the package that now holds its code.

// Kinds makes an empty object of each of Postern's kinds.
//
// Deprecated: kept for programs written against a release. Postern itself uses [cluster.Kinds].
var Kinds = cluster.Kinds

// Objects holds what the compiler reads, by name. Its method ByKind files them as the compiler takes them.
//
// Deprecated: kept for programs written against a release. Postern itself uses [cluster.Objects].
type Objects = cluster.Objects

// RefOf names an object that the compiler reads.
//
// Deprecated: kept for programs written against a release. Postern itself uses [cluster.RefOf].
func RefOf(object client.Object) policy.Ref { return cluster.RefOf(object) }

// RestoreNullClaims puts back the claims that the author wrote as null, and that kubectl apply dropped.
//
// Deprecated: kept for programs written against a release. Postern itself uses [cluster.RestoreNullClaims].
func RestoreNullClaims(object client.Object) { cluster.RestoreNullClaims(object) }

// Lines words findings as at most limit lines of bounded length.
//
// Deprecated: kept for programs written against a release. Postern itself uses [policy.Lines].
func Lines(findings []policy.Finding, limit int) []string { return policy.Lines(findings, limit) }

// OneLine makes an author's text fit for a status, an Event or a header.
//
// Deprecated: kept for programs written against a release. Postern itself uses [policy.OneLine].
func OneLine(text string) string { return policy.OneLine(text) }
