# NOT RUN: the project's tests do not apply this file to a Kubernetes cluster.
# Its two pod templates are valid under the strict schema of Kubernetes (kubernetes-validate).
# A Ray cluster of fixed size whose head pod also holds the Prefect worker. It expects:
#   kubectl create configmap volmill-private --from-env-file=deployments/private.env
#   kubectl create secret generic volmill-ray --from-literal=token="$(openssl rand -hex 32)"
# and a volume claim, volmill-data, for markets and books, and for the store unless that is on S3.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: volmill
spec:
  headGroupSpec:
    rayStartParams:
      # The head holds the driver, and fits nothing.
      num-cpus: "0"
    template:
      spec:
        # The image's user is not root, and writes the volume as a member of this group.
        securityContext: {fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
        containers:
          - name: ray-head
            image: &image volmill:0.2.0
            envFrom: &private
              - configMapRef: {name: volmill-private}
            env:
              - &token
                name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: volmill-ray, key: token}
            resources:
              requests: {cpu: "1", memory: 4Gi}
              limits: {memory: 4Gi}
            volumeMounts:
              - &sockets {name: ray, mountPath: /tmp/ray}
              - &objects {name: shared-mem, mountPath: /dev/shm}
          - name: prefect-worker
            image: *image
            command: [prefect, worker, start, --pool, volmill, --type, process]
            envFrom: *private
            env:
              - *token
              - {name: RAY_ADDRESS, value: "127.0.0.1:6379"}
              - {name: PREFECT_API_URL, value: "http://prefect-server:4200/api"}
            resources:
              requests: {cpu: "2", memory: 4Gi}
              limits: {memory: 4Gi}
            volumeMounts:
              - *sockets
              - *objects
              - {name: data, mountPath: /srv/volmill}
        volumes:
          - {name: ray, emptyDir: {}}
          - {name: shared-mem, emptyDir: {medium: Memory}}
          - name: data
            persistentVolumeClaim: {claimName: volmill-data}
  workerGroupSpecs:
    # Workers read no market and write no run, so they need neither the volume nor S3.
    - groupName: fit
      replicas: 4
      minReplicas: 4
      maxReplicas: 4
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: ray-worker
              image: *image
              envFrom: *private
              env: [*token]
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}
