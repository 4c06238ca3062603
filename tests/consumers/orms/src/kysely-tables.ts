export interface Tables {
  projects: { id: number; name: string };
  tasks: { id: number; title: string; project_id: number };
}
