package pulp

import (
	"net/http"

	"github.com/postern-dev/postern/internal/policy/ecosystem/pulpref"
	"github.com/postern-dev/postern/internal/route"
)

// operation is what a route of the REST API does.
type operation struct {
	serve func(*apiRequest) error
	// kind is nil for a list across plugins.
	kind  *pulpref.Kind
	class pulpref.Class
	// action is the permission that it needs.
	action string
	fields fields
}

var (
	labelFields = fields{"key": scalar, "value": scalar}

	repositoryFields = fields{
		"name": scalar, "description": scalar, "pulp_labels": document, "retain_repo_versions": scalar, "retain_checkpoints": scalar,
		"autopublish": scalar, "manifest": scalar, "allow_package_substitution": scalar, "error_on_reject": scalar,
		"remote": reference, "manifest_signing_service": reference,
	}
	distributionFields = fields{
		"name": scalar, "base_path": scalar, "description": scalar, "pulp_labels": document,
		"hidden": scalar, "checkpoint": scalar, "allow_uploads": scalar, "private": scalar,
		"repository": reference, "repository_version": reference, "publication": reference,
		"remote": reference, "content_guard": reference,
	}
	publicationFields = fields{"repository": reference, "repository_version": reference, "manifest": scalar, "checkpoint": scalar}

	// There is no file_url, which would have Pulp fetch from anywhere, and no artifact, which has no owner.
	looseContentFields = fields{
		"file": attachment, "upload": reference, "relative_path": scalar, "sha256": scalar,
		"pulp_labels": document, "attestations": document, "overwrite": scalar,
	}
	contentFields = looseContentFields.with(fields{"repository": reference})
	modifyFields  = fields{
		"add_content_units": references, "remove_content_units": references, "base_version": reference, "overwrite": scalar,
	}
	copyFields = fields{"source_repository": reference, "source_repository_version": reference}
)

// modifications lists the routes below a repository that make a new version of it.
var modifications = map[*pulpref.Kind]map[string]fields{
	pulpref.FileRepository:   {"modify": modifyFields},
	pulpref.PythonRepository: {"modify": modifyFields},
	pulpref.ContainerRepository: {
		"tag":            {"tag": scalar, "digest": scalar},
		"untag":          {"tag": scalar},
		"add":            {"content_units": references},
		"remove":         {"content_units": references},
		"copy_tags":      copyFields.with(fields{"names": list}),
		"copy_manifests": copyFields.with(fields{"digests": list, "media_types": list}),
	},
	pulpref.PushRepository: {
		"tag":          {"tag": scalar, "digest": scalar},
		"untag":        {"tag": scalar},
		"remove_image": {"digest": scalar},
	},
}

// apiRoutes is all of the REST API that a job can reach, with paths below the API's root.
var apiRoutes = buildRoutes()

func buildRoutes() route.Table[operation] {
	var table route.Table[operation]
	for _, class := range []pulpref.Class{pulpref.Repositories, pulpref.Distributions, pulpref.Publications, pulpref.Content} {
		table = append(table, route.New(http.MethodGet, "/"+string(class)+"/", operation{serve: (*apiRequest).list, class: class}))
	}
	for _, kind := range pulpref.Kinds {
		routes := kindRoutes{kind: kind}
		switch kind.Class {
		case pulpref.Repositories:
			routes.repository()
		case pulpref.Distributions:
			routes.named(distributionFields)
		case pulpref.Publications:
			routes.publication()
		case pulpref.Content:
			routes.content()
		case pulpref.Versions:
			routes.add("GET", "", (*apiRequest).list, "", nil)
		case pulpref.Tasks:
			routes.task()
		case pulpref.Uploads:
			routes.upload()
		}
		table = append(table, routes.table...)
	}
	return table
}

// kindRoutes gathers the routes of one kind.
type kindRoutes struct {
	kind  *pulpref.Kind
	table route.Table[operation]
}

func (k *kindRoutes) add(methods, below string, serve func(*apiRequest) error, action string, allowed fields) {
	k.table = append(k.table, route.New(methods, "/"+k.kind.Endpoint+"/"+below, operation{serve, k.kind, k.kind.Class, action, allowed}))
}

func (k *kindRoutes) viewable() {
	view := k.kind.Permission("view")
	k.add("GET", "", (*apiRequest).list, view, nil)
	k.add("GET", "{id}/", (*apiRequest).show, view, nil)
	k.add("GET", "{id}/my_permissions/", (*apiRequest).myPermissions, view, nil)
}

func (k *kindRoutes) named(allowed fields) {
	k.viewable()
	change := k.kind.Permission("change")
	k.add("PUT PATCH", "{id}/", (*apiRequest).update, change, allowed)
	k.add("POST", "{id}/set_label/", (*apiRequest).update, change, labelFields)
	k.add("POST", "{id}/unset_label/", (*apiRequest).update, change, labelFields)
	// A push repository comes and goes with its distribution.
	if k.kind != pulpref.PushRepository {
		k.add("POST", "", (*apiRequest).create, k.kind.Permission("add"), allowed)
		k.add("DELETE", "{id}/", (*apiRequest).remove, k.kind.Permission("delete"), nil)
	}
}

func (k *kindRoutes) repository() {
	k.named(repositoryFields)
	k.add("GET", "{id}/versions/", (*apiRequest).show, k.kind.Permission("view"), nil)
	k.add("GET", "{id}/versions/{number}/", (*apiRequest).show, k.kind.Permission("view"), nil)
	k.add("DELETE", "{id}/versions/{number}/", (*apiRequest).remove, k.kind.DeleteVersions(), nil)
	for verb, allowed := range modifications[k.kind] {
		k.add("POST", "{id}/"+verb+"/", (*apiRequest).modify, k.kind.Permission("modify"), allowed)
	}
}

func (k *kindRoutes) publication() {
	k.viewable()
	k.add("POST", "", (*apiRequest).publish, k.kind.Permission("add"), publicationFields)
	k.add("DELETE", "{id}/", (*apiRequest).remove, k.kind.Permission("delete"), nil)
}

func (k *kindRoutes) content() {
	k.add("GET", "", (*apiRequest).list, "", nil)
	k.add("GET", "{id}/", (*apiRequest).showContent, "", nil)
	if k.kind == pulpref.FileContent || k.kind == pulpref.PythonPackage {
		k.add("POST", "", (*apiRequest).addContent, repositoryKind(k.kind.Plugin).Permission("modify"), contentFields)
		k.add("POST", "upload/", (*apiRequest).addContent, k.kind.LooseUpload(), looseContentFields)
	}
}

func (k *kindRoutes) task() {
	k.add("GET", "", (*apiRequest).list, pulpref.ViewTask, nil)
	k.add("GET", "{id}/", (*apiRequest).showTask, pulpref.ViewTask, nil)
	k.add("GET", "{id}/my_permissions/", (*apiRequest).myTaskPermissions, pulpref.ViewTask, nil)
	k.add("PATCH", "{id}/", (*apiRequest).cancelTask, pulpref.ChangeTask, fields{"state": scalar})
}

func (k *kindRoutes) upload() {
	k.add("POST", "", (*apiRequest).startUpload, pulpref.AddUpload, fields{"size": scalar})
	k.add("GET", "{upload}/", (*apiRequest).useUpload, pulpref.ViewUpload, nil)
	k.add("PUT", "{upload}/", (*apiRequest).useUpload, pulpref.ChangeUpload, fields{"file": attachment, "sha256": scalar})
	k.add("POST", "{upload}/commit/", (*apiRequest).useUpload, pulpref.ChangeUpload, fields{"sha256": scalar})
	k.add("DELETE", "{upload}/", (*apiRequest).useUpload, pulpref.DeleteUpload, nil)
}

// repositoryKind returns a plugin's ordinary repository.
func repositoryKind(plugin string) *pulpref.Kind {
	switch plugin {
	case pulpref.File:
		return pulpref.FileRepository
	case pulpref.Python:
		return pulpref.PythonRepository
	}
	return pulpref.ContainerRepository
}
